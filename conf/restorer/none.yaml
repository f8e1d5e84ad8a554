# Show the decoded frames as they are.
