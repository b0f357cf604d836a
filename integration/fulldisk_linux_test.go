package integration

import (
	"testing"

	"golang.org/x/sys/unix"
)

// A limit on the size of the proxy's files fails its writes as a full disk does, and needs no privilege.
func TestFaultFullDataDirectory(t *testing.T) {
	s := newSite(t)
	s.spawn()
	s.reconnect()
	s.checkpointed()
	limitFiles := func(bytes uint64) {
		s.must(unix.Prlimit(s.process.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	s.under(func(flowing func()) {
		limitFiles(10)
		s.awaitRelease()
		s.awaitLog("giving up the last checkpoint")
		flowing()
		written := s.logged("wrote a checkpoint")
		limitFiles(unix.RLIM_INFINITY)
		eventually(t, func() (bool, string) { return s.logged("wrote a checkpoint") > written, "no new checkpoint" })
		s.stop()
		s.spawn()
		s.awaitLog("msg=restored")
	})
}
