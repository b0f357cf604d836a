package main

import (
	"log/slog"
	"net"

	"github.com/spf13/cobra"

	"github.com/wavesum/wavesum/proxy"
)

func init() {
	var config proxy.Config
	var listen string
	cmd := &cobra.Command{
		Use:     "serve",
		Short:   "Run the proxy",
		Example: "  wavesum serve --upstream postgres://wavesum@localhost/metrics --listen 127.0.0.1:6543",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			server, err := proxy.New(config)
			if err != nil {
				return err
			}
			listener, err := net.Listen("tcp", listen)
			if err != nil {
				return err
			}
			config.Log.Info("listening", "address", listener.Addr())
			return server.Serve(cmd.Context(), listener)
		},
	}
	upstreamFlag(cmd, &config.Upstream)
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:6543", "address for clients")
	cmd.Flags().BoolVar(&config.AllowRemoteTrust, "allow-remote-trust", false, "admit clients from other hosts that Postgres asks for no password")
	root.AddCommand(cmd)
}
