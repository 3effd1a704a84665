"""What fits return: tables, status and plots."""
