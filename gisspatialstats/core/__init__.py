"""What every layer shares: errors, notes, progress, threads and workers."""
