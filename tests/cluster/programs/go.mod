module foresail.dev/tests/cluster/programs

go 1.26.0
