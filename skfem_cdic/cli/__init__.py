"""The command: a file for each subcommand, and for each group of flags that has code of its own.

So that --help is instant, these files import nothing heavy until they run: public names come
through the lazy `cdic`, and the rest are imported where they are used.
"""
