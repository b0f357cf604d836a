package proxy

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const dialTimeout = 10 * time.Second

// upstream opens connections to Postgres on which the client, not the proxy, logs in.
type upstream struct {
	// targets are tried in order, as libpq would for the same URL.
	targets []*pgconn.FallbackConfig
}

func newUpstream(url string) (*upstream, error) {
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	u := &upstream{targets: append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)}
	for _, target := range u.targets {
		if target.TLSConfig != nil {
			// The proxy's own certificate must not log a client in.
			target.TLSConfig = target.TLSConfig.Clone()
			target.TLSConfig.Certificates, target.TLSConfig.GetClientCertificate = nil, nil
		}
	}
	return u, nil
}

func (u *upstream) dial(ctx context.Context) (backend net.Conn, target *pgconn.FallbackConfig, err error) {
	for _, target = range u.targets {
		if backend, err = dialTarget(ctx, target); err == nil {
			break
		}
	}
	return backend, target, err
}

func dialTarget(ctx context.Context, target *pgconn.FallbackConfig) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	network, address := pgconn.NetworkAddress(target.Host, target.Port)
	backend, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil || target.TLSConfig == nil {
		return backend, err
	}
	defer context.AfterFunc(ctx, func() { backend.Close() })()
	reply := make([]byte, 1)
	if _, err = backend.Write(binary.BigEndian.AppendUint32([]byte{0, 0, 0, 8}, sslRequest)); err == nil {
		_, err = io.ReadFull(backend, reply)
	}
	if err == nil && reply[0] != 'S' {
		err = errors.New("the server does not offer TLS")
	}
	secured := tls.Client(backend, target.TLSConfig)
	if err == nil {
		err = secured.HandshakeContext(ctx)
	}
	if err != nil {
		backend.Close()
		return nil, err
	}
	return secured, nil
}
