"""What a study is: study files, spaces, conditions, and the checked plan."""
