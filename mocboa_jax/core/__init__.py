"""One run as pure functions, with its budget and history. Nothing here touches a device, file or thread."""
