package proxy

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/wavesum/wavesum/planner"
	"github.com/wavesum/wavesum/proxy/internal/wire"
)

// copyEnd stands in the ledger for CopyDone and CopyFail, which get no reply of their own.
const copyEnd = 'c'

// Transaction statuses, as in ReadyForQuery.
const (
	idle    = 'I'
	inBlock = 'T'
	aborted = 'E'
	// uncertain follows a COMMIT or ROLLBACK in a pipeline, which may have chained or only left a savepoint.
	uncertain = '?'
)

// request is a message that the backend has yet to answer.
type request struct {
	kind byte
	// own marks the proxy's, whose replies the client must not see; of a quiet Query it sees all but ReadyForQuery.
	own, quiet bool
	// parse numbers a Parse of the unnamed statement.
	parse uint64
	timed timing
}

// timing measures a relayed statement for wavesum.statements.
type timing struct {
	statement   *planner.Statement
	role, route string
	started     time.Time
}

// state is what the replies so far say about the session.
type state struct {
	status byte
	// lost says that replies can no longer be matched with requests.
	lost    bool
	copying bool
	// failed says that the client has had an error since its last Sync, and erred that its last Query had one.
	failed, erred bool
	// answered counts the client's ReadyForQuery messages, and transactions those that have ended.
	answered, transactions uint64
	// activity counts the client's statements that could have changed prepared statements or settings, and
	// deallocations those that surely dropped some.
	activity, deallocations uint64
	// settings counts changes to the reported settings that bear on literals.
	settings            uint64
	timeZone, dateStyle string
	// parsed numbers the last Parse of the unnamed statement that succeeded.
	parsed uint64
	// busy says that a statement is still running or a batch is unanswered, and waiting that anything is.
	busy, waiting bool
}

// ledger matches the backend's replies with the requests sent to it.
type ledger struct {
	mu sync.Mutex
	state
	queue []request
	head  int
	// skipping mirrors the backend, which after an error ignores everything up to a Sync.
	skipping bool
	// awaited asks for a signal on settled once nothing more can be expected.
	awaited bool
	settled chan struct{}
}

func (l *ledger) view() state {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.state
	s.waiting = l.head < len(l.queue)
	s.busy = slices.ContainsFunc(l.queue[l.head:], func(r request) bool { return r.kind != 'P' && r.kind != 'D' && r.kind != 'C' })
	return s
}

// maxRequests bounds the ledger of a client that pipelines without reading.
const maxRequests = 1 << 18

func (l *ledger) push(requests ...request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range requests {
		if len(l.queue)-l.head == maxRequests {
			l.lost = true
		}
		if l.lost || l.skipping && r.kind != 'S' || r.kind == copyEnd && l.head == len(l.queue) {
			continue
		}
		l.skipping, l.queue = false, append(l.queue, r)
	}
}

func (l *ledger) pop() {
	for l.head++; l.head < len(l.queue) && l.queue[l.head].kind == copyEnd; {
		l.head++
	}
	if l.head == len(l.queue) || l.head >= 1024 && l.head > len(l.queue)/2 {
		l.queue, l.head = slices.Delete(l.queue, 0, l.head), 0
	}
}

// await reports whether to wait on settled.
func (l *ledger) await() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awaited = !l.isSettled()
	return l.awaited
}

// isSettled also holds when the backend wants COPY data that the client has not yet sent.
func (l *ledger) isSettled() bool {
	return l.lost || l.head == len(l.queue) || l.copying && !slices.ContainsFunc(l.queue[l.head:], func(r request) bool { return r.kind == copyEnd })
}

// fate is what to do with a reply.
type fate uint8

const (
	forward fate = iota
	capture
	drop
)

// outcome is the ledger's reading of one reply.
type outcome struct {
	fate fate
	// wake says that the other goroutine is waiting for this reply.
	wake  bool
	timed timing
}

// rowFate is the fate of the replies that complete nothing, until one does.
func (l *ledger) rowFate() fate {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.lost && l.head < len(l.queue) && l.queue[l.head].own {
		return capture
	}
	return forward
}

// account reads a reply, of which it needs no more than the start.
func (l *ledger) account(message []byte) (o outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	kind := message[0]
	switch {
	case kind == 'S':
		l.noteParameter(message)
	case kind == 'A' || l.lost:
	case l.head == len(l.queue):
		l.lost = kind != 'N' && kind != 'E'
	default:
		o = l.match(kind, message)
	}
	if l.awaited && l.isSettled() {
		l.awaited, o.wake = false, true
	}
	return o
}

func (l *ledger) match(kind byte, message []byte) (o outcome) {
	r := &l.queue[l.head]
	if r.own {
		o.fate = capture
	}
	whole := r.kind == 'Q' || r.kind == 'F' || r.kind == 'S'
	done := false
	switch kind {
	case 'E':
		return l.fail(r, whole, message)
	case 'Z':
		done, l.lost = true, !whole || len(message) <= wire.HeaderSize
		if l.status = message[len(message)-1]; l.status == idle {
			l.transactions++
		}
		if r.quiet {
			o.fate = drop
		} else if !r.own {
			l.failed, l.erred, l.answered = false, false, l.answered+1
		}
	case '1', '2', '3':
		done, l.lost = true, r.kind != "PBC"[kind-'1']
		if r.parse != 0 {
			l.parsed = r.parse
		}
	case 'T', 'n':
		done = r.kind == 'D'
	case 'C', 'I', 's':
		if done, l.lost = r.kind == 'E', r.kind != 'E' && r.kind != 'Q'; !r.own {
			l.noteTag(message[wire.HeaderSize:])
		}
		l.endCopy(false)
	case 'G':
		l.copying = true
	case 'W':
		l.lost = true
	}
	if done {
		o.timed = l.queue[l.head].timed
		l.pop()
	}
	return o
}

func (l *ledger) fail(r *request, whole bool, message []byte) (o outcome) {
	if severity := wire.ErrorField(message, 'V'); severity == "FATAL" || severity == "PANIC" {
		return o
	}
	if r.own {
		o.fate = capture
	} else {
		l.failed, l.erred, l.activity = !whole, true, l.activity+1
	}
	if l.endCopy(true); whole {
		return o
	}
	for l.head < len(l.queue) && l.queue[l.head].kind != 'S' {
		l.pop()
	}
	l.skipping = l.head == len(l.queue)
	return o
}

// endCopy forgets the Syncs that the backend ignored during COPY FROM. After an error there is no telling
// whether it had read them.
func (l *ledger) endCopy(failed bool) {
	if !l.copying {
		return
	}
	l.copying = false
	end := l.head + 1
	for ; end < len(l.queue) && l.queue[end].kind != copyEnd; end++ {
		l.lost = l.lost || failed
	}
	l.queue = slices.Delete(l.queue, l.head+1, min(end+1, len(l.queue)))
}

func (l *ledger) noteTag(tag []byte) {
	switch string(bytes.TrimSuffix(tag, []byte{0})) {
	case "BEGIN", "START TRANSACTION":
		l.status = inBlock
	case "COMMIT", "ROLLBACK", "PREPARE TRANSACTION":
		l.status, l.transactions = uncertain, l.transactions+1
	case "SHOW":
	case "DISCARD ALL", "DEALLOCATE ALL", "DEALLOCATE":
		l.activity, l.deallocations = l.activity+1, l.deallocations+1
	default:
		l.activity++
	}
}

func (l *ledger) noteParameter(message []byte) {
	body := wire.Body(message)
	switch name, value := body.String(), body.String(); string(name) {
	case "TimeZone":
		l.timeZone = string(value)
	case "DateStyle":
		l.dateStyle = string(value)
	case "IntervalStyle", "standard_conforming_strings", "client_encoding":
	default:
		return
	}
	l.settings++
}

func (l *ledger) settingsCount() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.settings
}

// setError records whether the client's current Query has had an error, where the backend's replies do not show it.
func (l *ledger) setError(erred bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.erred = erred
}
