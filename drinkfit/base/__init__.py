"""What every part uses: errors, files, seeds, threads, batches and plain tables."""
