"""The model: its table of parameters, its games, fitness and the update rules."""

from hpcoop.model.model import (
    Model,
    baseline_of,
    checked_model,
    feels_landscape,
    game_name,
    is_papers_model,
    model_from,
)

__all__ = [
    "Model",
    "baseline_of",
    "checked_model",
    "feels_landscape",
    "game_name",
    "is_papers_model",
    "model_from",
]
