"""Methods around other methods: for failures, slow populations, rounds of a set size, and handing over."""
