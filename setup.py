from setuptools import setup

setup(cffi_modules=[f"extensions.py:{name}" for name in ("kernel", "wire", "plant", "closed_loop")])
