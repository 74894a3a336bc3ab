"""What a study may spend and has spent, how long its runs take, and how large its phases are."""
