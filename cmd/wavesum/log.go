package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"
)

// logFlags adds the flags that shape the log, and returns what opens it once they are parsed.
func logFlags(cmd *cobra.Command) func() (*slog.Logger, error) {
	format := cmd.Flags().String("log-format", "text", "text or json")
	levelName := cmd.Flags().String("log-level", "info", "debug, info, warn or error")
	return func() (*slog.Logger, error) {
		var level slog.Level
		if level.UnmarshalText([]byte(*levelName)) != nil {
			return nil, fmt.Errorf("--log-level is %q; it must be debug, info, warn or error", *levelName)
		}
		options := &slog.HandlerOptions{Level: level}
		switch *format {
		case "text":
			return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options)), nil
		case "json":
			return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options)), nil
		}
		return nil, fmt.Errorf("--log-format is %q; it must be text or json", *format)
	}
}
