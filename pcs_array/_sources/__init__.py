"""Every way that X can be stored, behind one scan-and-gather interface."""
