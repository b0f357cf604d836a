package main

import (
	"errors"
	"os"
	"regexp"
	"runtime/debug"
	"strconv"
	"strings"
)

var memorySize = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([KMGT])I?)?B?$`)

// memoryLimit is a flag that takes a size, in Postgres's units of 1,024.
type memoryLimit struct{ bytes *int64 }

func (m memoryLimit) Type() string { return "size" }

func (m memoryLimit) String() string { return strconv.FormatInt(*m.bytes, 10) }

func (m memoryLimit) Set(text string) error {
	match := memorySize.FindStringSubmatch(strings.ToUpper(text))
	if match == nil {
		return errors.New("want a size such as 512MB or 4GB")
	}
	size, _ := strconv.ParseFloat(match[1], 64) // digits, and at worst infinite
	if match[2] != "" {
		size *= float64(int64(1) << (10 * (1 + strings.Index("KMGT", match[2]))))
	}
	if size > 1<<60 || size > 0 && size < 1 {
		return errors.New("the size is out of range")
	}
	// Left alone, the garbage collector lets the heap grow to twice what is live.
	if *m.bytes = int64(size); size > 0 && os.Getenv("GOMEMLIMIT") == "" {
		const working = 256 << 20
		debug.SetMemoryLimit(*m.bytes + *m.bytes/4 + working)
	}
	return nil
}
