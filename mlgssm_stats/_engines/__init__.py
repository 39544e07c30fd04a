"""The engines, which compute likelihoods, scores, states and predictions for each cluster."""
