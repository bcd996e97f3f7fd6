# From the project's root: docker build -f docker/Dockerfile --target cpu|cuda .
# The CUDA libraries come from pip and the driver from the host, so both images share one base.

FROM python:3.12-bookworm AS build-cpu
COPY pyproject.toml setup.py MANIFEST.in README.md /source/
COPY gpupol /source/gpupol
COPY kernels /source/kernels
RUN python -m venv /opt/gpupol
ENV PATH=/opt/gpupol/bin:$PATH
# The version is that of the source. Forcing the backend fails the build if the kernels did not compile.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir "/source[all]" \
    && gpupol simulate scene /tmp/check.zarr --shape 8x8 --backend cpu

FROM build-cpu AS build-cuda
# hadolint ignore=DL3013
RUN pip install --no-cache-dir "/source[all,cuda12,multi-gpu]"

FROM python:3.12-slim-bookworm AS runtime
RUN useradd --create-home --uid 10001 gpupol \
    && install --directory --mode 1777 /var/cache/gpupol /data
# The caches are writable by any user, so `docker run --user` works too.
ENV PATH=/opt/gpupol/bin:$PATH \
    CUPY_CACHE_DIR=/var/cache/gpupol/cupy \
    CUDA_CACHE_PATH=/var/cache/gpupol/cuda \
    MPLCONFIGDIR=/var/cache/gpupol/matplotlib
USER 10001
WORKDIR /data
ENTRYPOINT ["gpupol"]
CMD ["--help"]

FROM runtime AS cuda
COPY --from=build-cuda /opt/gpupol /opt/gpupol
# A container that was given no GPU then fails, instead of running slowly.
ENV GPUPOL_BACKEND=cuda \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility

FROM runtime AS cpu
COPY --from=build-cpu /opt/gpupol /opt/gpupol
