"""What a run used: its code and files, the check that they are unchanged, their copies, and `zobench rerun`."""
