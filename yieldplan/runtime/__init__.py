"""What every long-running process needs: settings and logs."""
