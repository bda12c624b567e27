"""The benchmark. Each case runs in a process of its own, so that its peak memory and numba setting are its own."""

from standalone import import_checkout

import_checkout()
