"""The robots' own topics: poses, commands and diagnostics."""
