"""What both services and their callers share: messages, errors, serving, channels, the client."""
