"""The CUDA and C++ sources, and the CPU libraries built from them. Installed as gpupol._native."""
