"""A study of a stratified model, which is expanded into an ordinary study."""
