package compressed

import (
	"io"

	"github.com/wavesum/wavesum/compressed/internal/ipzip"
)

// IPzipMagic starts a packed capture.
const IPzipMagic = ipzip.Magic

// IPzipReport gives the packets, the bytes in and out and the plans of a packed capture.
type IPzipReport = ipzip.Report

// PackIPzip compresses a pcap or pcapng capture so that it comes back byte for byte. With online, it writes
// after each megabyte and not each sixteen. Memory does not grow with the capture either way.
func PackIPzip(dst io.Writer, capture io.Reader, online bool) (IPzipReport, error) {
	return ipzip.Pack(dst, capture, online)
}

// UnpackIPzip returns a reader of the capture. It gives only checked bytes, and fails where the input is truncated or damaged.
func UnpackIPzip(packed io.Reader) io.Reader { return ipzip.NewReader(packed) }

// InspectIPzip writes a description of a packed capture's plans and ratios, for people to read.
func InspectIPzip(dst io.Writer, packed io.Reader) error { return ipzip.Inspect(dst, packed) }
