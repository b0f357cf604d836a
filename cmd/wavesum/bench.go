package main

import "github.com/spf13/cobra"

var benchCommand = &cobra.Command{
	Use:   "bench",
	Short: "Measure wavesum beside Postgres",
	Args:  cobra.NoArgs,
}

func init() {
	root.AddCommand(benchCommand)
}
