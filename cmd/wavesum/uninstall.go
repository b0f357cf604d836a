package main

import (
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/wavesum/wavesum/sql"
)

func init() {
	var upstream string
	var options sql.UninstallOptions
	cmd := &cobra.Command{
		Use:     "uninstall",
		Short:   "Remove the slots, publication and schema, and restore replica identities",
		Example: "  wavesum uninstall --upstream postgres://admin@localhost/metrics",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			conn, err := pgx.Connect(cmd.Context(), upstream)
			if err != nil {
				return err
			}
			defer conn.Close(cmd.Context())
			done, err := sql.Uninstall(cmd.Context(), conn, options)
			if err == nil && len(done) == 0 {
				done = []string{"wavesum is not installed in this database"}
			}
			for _, line := range done {
				fmt.Fprintln(cmd.OutOrStdout(), line)
			}
			return err
		},
	}
	upstreamFlag(cmd, &upstream)
	cmd.Flags().BoolVar(&options.Force, "force", false, "also drop archives, and your own objects that depend on schema wavesum")
	root.AddCommand(cmd)
}
