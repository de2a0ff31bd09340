"""What every layer uses: errors, files, threads, the compiler and small matrices."""
