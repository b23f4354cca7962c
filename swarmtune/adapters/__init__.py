"""The swarms inside other libraries."""
