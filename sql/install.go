// Package sql holds the extension's scripts and loads them where extension files cannot be installed.
//
// wavesum--1.sql creates version 1 and wavesum--N--M.sql leads from each version to the next.
package sql

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

//go:embed *.sql
var scripts embed.FS

// script returns the statements that lead to a version from the one before, or false past the newest.
func script(version int) (string, bool) {
	name := fmt.Sprintf("wavesum--%d--%d.sql", version-1, version)
	if version == 1 {
		name = "wavesum--1.sql"
	}
	text, err := fs.ReadFile(scripts, name)
	// The first line is psql's guard against running the file by hand.
	_, statements, _ := strings.Cut(string(text), "\n")
	return statements, err == nil
}

// Newest returns the version that Install leads to.
func Newest() int {
	for version := 1; ; version++ {
		if _, found := script(version + 1); !found {
			return version
		}
	}
}

// Install creates or upgrades schema wavesum in one transaction, and returns its version.
func Install(ctx context.Context, conn *pgx.Conn) (version int, err error) {
	err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		version, err = install(ctx, tx)
		return err
	})
	return version, err
}

func install(ctx context.Context, tx pgx.Tx) (int, error) {
	if _, err := tx.Exec(ctx, "SET LOCAL search_path = pg_catalog, pg_temp; SELECT pg_advisory_xact_lock(hashtext('wavesum install'))"); err != nil {
		return 0, err
	}
	version, extension, err := installed(ctx, tx)
	if err != nil {
		return 0, err
	}
	if extension {
		if _, err := tx.Exec(ctx, "ALTER EXTENSION wavesum UPDATE"); err != nil {
			return 0, err
		}
		version, _, err = installed(ctx, tx)
		if _, behind := script(version + 1); err == nil && behind {
			err = errors.New("the extension's files are older than this program; run: make install-extension")
		}
		return version, err
	}
	if version == 0 {
		// Never IF NOT EXISTS: whoever made the schema first could swap our functions for theirs.
		if _, err := tx.Exec(ctx, "CREATE SCHEMA wavesum"); err != nil {
			return 0, fmt.Errorf("creating schema wavesum: %w", err)
		}
	} else if _, known := script(version); !known {
		return 0, fmt.Errorf("schema wavesum has version %d, which is newer than this program", version)
	}
	for {
		statements, found := script(version + 1)
		if !found {
			return version, nil
		}
		version++
		if _, err := tx.Exec(ctx, statements); err != nil {
			return 0, fmt.Errorf("installing version %d: %w", version, err)
		}
	}
}

// installed returns the schema's version, 0 if there is none, and whether it is an extension.
func installed(ctx context.Context, tx pgx.Tx) (version int, extension bool, err error) {
	var present bool
	err = tx.QueryRow(ctx, `SELECT to_regprocedure('wavesum.version()') IS NOT NULL,
		EXISTS (SELECT FROM pg_extension WHERE extname = 'wavesum')`).Scan(&present, &extension)
	if err != nil || !present {
		return 0, false, err
	}
	var text string
	if err = tx.QueryRow(ctx, "SELECT wavesum.version()").Scan(&text); err != nil {
		return 0, false, err
	}
	version, err = strconv.Atoi(text)
	return version, extension, err
}
