"""Training methods: plans that name fits and import no torch."""
