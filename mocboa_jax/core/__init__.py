"""The kernel: one run as pure functions, with its stopping rules. Nothing here touches a device or a file."""
