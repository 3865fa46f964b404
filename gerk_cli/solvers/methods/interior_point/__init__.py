"""Interior-point methods: for absolute deviations and Huber's misfit, and for least squares within bounds."""
