"""What pyproject.toml cannot say: where the Modelica library goes, and the optional extension."""

import sysconfig

from setuptools import Extension, find_packages, setup

# The library is installed inside fmu_build, because PyPI has a package called `modelica`.
LIBRARY = "fmu_build.library"
packages = [*find_packages(include=["cosim*", "fmu_build*", "pycontrol*"]), LIBRARY]
LOOP = [f"cosim/master/{name}.c" for name in ("_loop", "_solve", "_typed")]
# With the stable ABI, one wheel serves every Python from 3.11 on. A free-threaded one has none.
IS_STABLE = not sysconfig.get_config_var("Py_GIL_DISABLED")

setup(
    packages=packages,
    package_dir={LIBRARY: "modelica"},
    include_package_data=False,
    package_data={"": ["**/*"]},
    exclude_package_data={"": ["*.pyc", "*.so", "*.pyd"]},
    # Optional: without a C compiler the package still installs, and the Python loop serves.
    ext_modules=[
        Extension(
            "cosim.master._loop",
            LOOP,
            depends=["cosim/master/_loop.h"],
            extra_compile_args=["-O2"],  # Python's own -O3 makes these short loops slower
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_STABLE else [],
            py_limited_api=IS_STABLE,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if IS_STABLE else {},
)
