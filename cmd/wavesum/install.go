package main

import (
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/wavesum/wavesum/sql"
)

func init() {
	var upstream string
	cmd := &cobra.Command{
		Use:     "install",
		Short:   "Create or upgrade schema wavesum",
		Example: "  wavesum install --upstream postgres://admin@localhost/metrics",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			conn, err := pgx.Connect(cmd.Context(), upstream)
			if err != nil {
				return err
			}
			defer conn.Close(cmd.Context())
			version, err := sql.Install(cmd.Context(), conn)
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), "schema wavesum is at version", version)
			}
			return err
		},
	}
	upstreamFlag(cmd, &upstream)
	root.AddCommand(cmd)
}
