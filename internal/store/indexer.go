package store

import (
	"context"
	"slices"
	"time"
	"weak"

	"github.com/wavesum/wavesum/compressed"
)

const (
	indexEvery = 250 * time.Millisecond
	// A tree is replaced once more than one sensor in displacedShare has come, moved or gone, but only after
	// keepFactor times as long as it took to build.
	displacedShare, keepFactor = 32, 20
	// After any work on a table, the indexer leaves it alone for restFactor times as long.
	restFactor = 4
)

// indexer keeps the trees of the located tables, and each part's series for their nodes. Answers never wait for
// it, nor depend on it.
type indexer struct {
	*session
	// checked holds the sets found in order on this round, and before those of the last.
	checked, before map[weak.Pointer[compressed.Set]]bool
}

func (s *session) index(ctx context.Context) error {
	x := indexer{session: s}
	for ; ctx.Err() == nil; sleep(ctx, indexEvery) {
		x.before, x.checked = x.checked, map[weak.Pointer[compressed.Set]]bool{}
		for _, table := range s.catalog.Load().Tables {
			if l := table.Location; l != nil && l.Sensors.obstacle == nil {
				x.tend(ctx, table, l)
				continue
			}
			for _, p := range table.parts {
				if set := p.newestSet(); set != nil && !set.Indexed(nil) {
					p.index(ctx, nil)
				}
			}
		}
	}
	return ctx.Err()
}

func (x *indexer) tend(ctx context.Context, table *Table, l *Location) {
	started := time.Now()
	var sets []*compressed.Set
	for _, p := range l.Sensors.parts {
		sets = append(sets, p.newestSet())
	}
	if started.Before(l.restUntil) || table.Obstacle() != nil || slices.Contains(sets, nil) {
		return
	}
	survey := l.surveyOf(sets)
	tree, built := survey.tree, false
	if tree == nil || survey.Displaced()*displacedShare > len(survey.sensors) && started.After(l.keepUntil) {
		tree, built = compressed.NewTree(survey.sensors), true
	}
	for _, p := range table.parts {
		switch set := p.newestSet(); {
		case set == nil:
		case tree == survey.tree && x.before[weak.Make(set)] || set.Indexed(tree):
			x.checked[weak.Make(set)] = true
		default:
			p.index(ctx, tree)
			built = true
		}
	}
	took := time.Since(started)
	if l.restUntil = time.Now().Add(restFactor * took); built && ctx.Err() == nil {
		l.keepUntil = time.Now().Add(keepFactor * took)
		l.tree.Store(tree)
		l.surveyOf(sets)
		x.log.Debug("built the spatial tree", "table", table.Name, "took", took.Round(time.Millisecond))
		x.noteChange()
	}
}

// newestSet returns the timed series of the newest version, or nil during a load.
func (p *part) newestSet() *compressed.Set {
	if h := p.history.Load(); h != nil {
		return h.newest().sets[timed]
	}
	return nil
}

// index gives the part the nodes of a tree while writes go on. If those overtake it, the part stays as it was.
func (p *part) index(ctx context.Context, tree *compressed.Tree) {
	marked := p.amend((*compressed.Set).Mark)
	if marked == nil {
		return
	}
	indexed, _ := marked.Index(ctx, tree) // Adopt takes the nil of a failure
	p.amend(func(set *compressed.Set) *compressed.Set {
		set, _ = set.Adopt(indexed)
		return set
	})
}

// amend replaces the newest version's timed series by ones with the same rows, and returns them or nil.
func (p *part) amend(change func(*compressed.Set) *compressed.Set) *compressed.Set {
	p.folding.Lock()
	defer p.folding.Unlock()
	before := p.newestSet()
	if before == nil {
		return nil
	}
	after := change(before)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.newestSet() != before {
		return nil
	}
	next := *p.history.Load()
	next.versions = slices.Clone(next.versions)
	next.versions[len(next.versions)-1].sets[timed] = after
	p.history.Store(&next)
	return after
}
