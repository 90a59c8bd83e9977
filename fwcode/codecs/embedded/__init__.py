"""The embedded coders: any prefix of their streams decodes to a coarser image."""
