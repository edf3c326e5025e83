"""Diagnosis: questions answered at once, and designs that run as jobs in worker processes."""
