"""What dask-cuda and distributed ask of NVIDIA's management library, answered for two GPUs."""

from types import SimpleNamespace


class NVMLError(Exception):
    pass


_ANSWERS = {
    "nvmlInit": None,
    "nvmlDeviceGetCount": 2,
    "nvmlSystemGetDriverVersion": "580.65",
    "nvmlDeviceGetHandleByIndex": "handle",
    "nvmlDeviceGetName": "emulator",
    "nvmlDeviceGetUUID": "GPU-0",
    "nvmlDeviceGetMigMode": (0, 0),
    "nvmlDeviceGetMemoryInfo": SimpleNamespace(total=1 << 30, used=0, free=1 << 30),
    "nvmlDeviceGetUtilizationRates": SimpleNamespace(gpu=0),
    "nvmlDeviceGetComputeRunningProcesses_v2": [],
}


def __getattr__(name):
    if name.startswith("NVMLError"):
        return NVMLError
    if name == "NVML_DEVICE_MIG_ENABLE":
        return 1
    if not name.startswith("nvml"):
        raise AttributeError(name)

    def call(*arguments):
        if name not in _ANSWERS:
            raise NVMLError(name)
        return _ANSWERS[name]

    return call
