"""What metava writes and keeps: outputs, chunks and saved models."""
