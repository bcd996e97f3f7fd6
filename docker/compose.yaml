# DATA=/folder/of/scenes docker compose -f docker/compose.yaml run --rm gpupol \
#     process a.h5 a.zarr --scheduler tcp://scheduler:8786
# DATA must be writable by user 10001. No port is published: a dask scheduler runs whatever it is sent.

x-gpupol: &gpupol
  image: gpupol:cuda
  build:
    context: ..
    dockerfile: docker/Dockerfile
    target: cuda
  init: true
  volumes:
    - ${DATA:?Set DATA to the folder of scenes}:/data
    - kernels:/var/cache/gpupol

services:
  scheduler:
    <<: *gpupol
    entrypoint: [dask, scheduler, --port, "8786", --no-dashboard]
    restart: unless-stopped

  # One process for each GPU. Its threads read and decode, so it has its share of the cores.
  workers:
    <<: *gpupol
    entrypoint:
      - sh
      - -c
      - >-
        exec dask cuda worker tcp://scheduler:8786 --local-directory /tmp --nthreads
        "$$(python -c 'from dask_cuda.utils import get_n_gpus;
        from gpupol.engine.budget import threads_for_each; print(threads_for_each(get_n_gpus()))')"
    depends_on: [scheduler]
    restart: unless-stopped
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

  # The client needs no GPU.
  gpupol:
    <<: *gpupol
    environment:
      GPUPOL_BACKEND: ""
    depends_on: [workers]
    profiles: [run]

volumes:
  kernels:
