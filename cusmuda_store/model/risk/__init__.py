"""Risk measures. All but `total-avar` are nested: each stage applies them to the cost of what follows."""

from cusmuda_store.model.risk.measures import AVaR, LinearForm, Risk
from cusmuda_store.model.risk.parsing import RiskByStage, parse_risk

__all__ = ["AVaR", "LinearForm", "Risk", "RiskByStage", "parse_risk"]
