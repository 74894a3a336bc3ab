"""What every layer uses: argument checks, errors, files, seeds and the count of cores."""
