"""Worker pools and resumable computation, independent of any statistics."""
