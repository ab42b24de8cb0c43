from setuptools import setup

setup(cffi_modules=[f"extensions.py:{name}" for name in ("kernel", "plant", "closed_loop")])
