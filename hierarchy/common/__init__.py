"""What every layer uses: errors, files, progress, and names and numbers in sentences."""
