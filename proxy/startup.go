package proxy

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/wavesum/wavesum/proxy/internal/wire"
)

const (
	cancelRequest = 1234<<16 | 5678
	sslRequest    = 1234<<16 | 5679
	gssRequest    = 1234<<16 | 5680

	// Postgres's own limits.
	maxStartupPacket = 10000
	loginTimeout     = time.Minute

	// routeSetting makes the name known to the backend, which has to parse and describe SHOW wavesum.last_route.
	routeSetting = "wavesum.last_route\x00postgres: relayed\x00\x00"
)

func readStartup(client net.Conn) ([]byte, error) {
	for range 3 { // GSS, then TLS, may be asked for first
		packet := make([]byte, 4, 256)
		if _, err := io.ReadFull(client, packet); err != nil {
			return nil, err
		}
		size := int(binary.BigEndian.Uint32(packet))
		if size < 8 || size > maxStartupPacket {
			break
		}
		packet = append(packet, make([]byte, size-4)...)
		if _, err := io.ReadFull(client, packet[4:]); err != nil {
			return nil, err
		}
		if code := binary.BigEndian.Uint32(packet[4:]); code != sslRequest && code != gssRequest {
			return packet, nil
		}
		if _, err := client.Write([]byte{'N'}); err != nil {
			return nil, err
		}
	}
	return nil, fatal(client, "08P01", "invalid startup packet")
}

// fatal tells a client why its connection ends, and returns that as an error.
func fatal(client net.Conn, code, message string) error {
	var report wire.Buffer
	report.Report('E', "FATAL", code, "wavesum: "+message)
	_, _ = client.Write(report) // the connection ends either way
	return fmt.Errorf("%s (SQLSTATE %s)", message, code)
}

// start reads a client's first packet and acts on it.
func (s *Server) start(ctx context.Context, client net.Conn) error {
	if err := client.SetDeadline(time.Now().Add(loginTimeout)); err != nil {
		return err
	}
	packet, err := readStartup(client)
	if err != nil {
		return err
	}
	if binary.BigEndian.Uint32(packet[4:]) == cancelRequest {
		return s.cancel(ctx, packet)
	}
	parameters := map[string]string{}
	fields := strings.Split(string(packet[8:]), "\x00")
	for i := 0; i+1 < len(fields); i += 2 {
		parameters[fields[i]] = fields[i+1]
	}
	replication := !slices.Contains([]string{"", "false", "off", "no", "0"}, strings.ToLower(parameters["replication"]))
	if !replication && bytes.HasSuffix(packet, []byte{0, 0}) && len(packet)+len(routeSetting) <= maxStartupPacket {
		packet = append(packet[:len(packet)-1], routeSetting...)
		binary.BigEndian.PutUint32(packet, uint32(len(packet)))
	}
	backend, target, err := s.upstream.dial(ctx)
	if err != nil {
		s.config.Log.Warn("cannot reach Postgres", "error", err)
		return fatal(client, "08006", "cannot reach Postgres; the proxy's log has the cause")
	}
	defer backend.Close()
	defer context.AfterFunc(ctx, func() { backend.Close() })()
	if _, err := backend.Write(packet); err != nil {
		return err
	}
	c := newConn(s, client, backend)
	c.target, c.ledger.lost = target, replication
	c.session = s.planner.NewSession(cmp.Or(parameters["database"], parameters["user"]), parameters["user"])
	return c.run()
}

// Codes of the Authentication message.
const (
	authenticationOK   = 0
	authenticationSASL = 10
)

// authenticate relays one Authentication message.
func (c *conn) authenticate(message []byte) error {
	body := wire.Body(message)
	switch body.Int32() {
	case authenticationOK:
		// Postgres sees the proxy's address, so its trust in that would admit anyone.
		if address, ok := c.client.RemoteAddr().(*net.TCPAddr); ok && !address.IP.IsLoopback() && !c.challenged && !c.server.config.AllowRemoteTrust {
			return fatal(c.client, "28000", "Postgres asked for no password, which the proxy accepts only from its own host; "+
				"require one in pg_hba.conf, or start the proxy with --allow-remote-trust")
		}
	case authenticationSASL:
		// Channel binding is offered for our TLS with the server, which the client is no party to.
		c.challenged = true
		c.relayed.Message('R', bytes.Replace(message[wire.HeaderSize:], []byte("SCRAM-SHA-256-PLUS\x00"), nil, 1)...)
		return nil
	default:
		c.challenged = true
	}
	c.relayed = append(c.relayed, message...)
	return nil
}
