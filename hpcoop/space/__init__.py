"""Where a population lives: graphs, landscapes, their correlation, and readers of users' files."""
