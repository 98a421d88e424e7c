"""Readers of users' landscapes and graphs."""
