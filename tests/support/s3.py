"""An S3 server on this machine."""

import gc
import logging

import fsspec
import pytest


@pytest.fixture(scope="module")
def s3():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }.items():
            patch.setenv(name, value)
        patch.delenv("AWS_PROFILE", raising=False)
        filesystem = fsspec.filesystem("s3", use_listings_cache=False)
        # moto keeps its buckets for the life of the process, not of the server.
        filesystem.makedirs("scenes", exist_ok=True)
        yield filesystem
    server.stop()
    # A remembered client would go on calling this server's port.
    type(filesystem).clear_instance_cache()
    gc.collect()  # so that their connections are reported here, and not in another test


@pytest.fixture
def url(s3, tmp_path):
    return f"s3://scenes/{tmp_path.name}"
