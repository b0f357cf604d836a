package store

import (
	"context"
	"encoding/json"
	"math"
	"strconv"
	"time"

	"github.com/wavesum/wavesum/synopsis"
)

const (
	// A review refits every method, so it follows new queries more promptly than new rows.
	reviewQueriesEvery = 3 * time.Second
	reviewRowsEvery    = 30 * time.Second
	// reviewedRanges bounds the workload that wavesum.workload shows.
	reviewedRanges = 1000
)

// Number is a float that JSON can hold even if it is infinite or NaN, as text that Postgres reads.
type Number float64

// MarshalJSON implements json.Marshaler.
func (n Number) MarshalJSON() ([]byte, error) {
	text := strconv.FormatFloat(float64(n), 'g', -1, 64)
	if math.IsNaN(float64(n)) || math.IsInf(float64(n), 0) {
		text = strconv.Quote(text)
	}
	return []byte(text), nil
}

// storedModel is the column "model" of wavesum.fits, which wavesum.estimate reads.
type storedModel struct {
	Method       synopsis.Method     `json:"method"`
	Rows         Number              `json:"rows"`
	Bytes        int                 `json:"bytes"`
	Origin       Number              `json:"origin"`
	Step         Number              `json:"step"`
	Edges        []Number            `json:"edges"`
	Coefficients []storedCoefficient `json:"coefficients"`
	Heavy        []storedHeavy       `json:"heavy"`
}

type storedCoefficient struct {
	Index int          `json:"index"`
	Value Number       `json:"value"`
	Spans []storedSpan `json:"spans"`
}

type storedSpan struct {
	From   int    `json:"from"`
	To     int    `json:"to"`
	PerBin Number `json:"per_bin"`
}

type storedHeavy struct {
	Value  Number `json:"value"`
	Amount Number `json:"amount"`
}

func storeModel(model *synopsis.Model) storedModel {
	stored := model.Stored()
	m := storedModel{
		Method: model.Method(), Rows: Number(model.Rows()), Bytes: model.Bytes(), Origin: Number(stored.Origin), Step: Number(stored.Step),
		Edges: []Number{}, Coefficients: []storedCoefficient{}, Heavy: []storedHeavy{},
	}
	for _, edge := range stored.Edges {
		m.Edges = append(m.Edges, Number(edge))
	}
	for _, c := range stored.Coefficients {
		spans := []storedSpan{}
		for _, span := range c.Spans {
			spans = append(spans, storedSpan{span.From, span.To, Number(span.PerBin)})
		}
		m.Coefficients = append(m.Coefficients, storedCoefficient{c.Index, Number(c.Value), spans})
	}
	for _, heavy := range stored.Heavy {
		m.Heavy = append(m.Heavy, storedHeavy{Number(heavy.Value), Number(heavy.Amount)})
	}
	return m
}

// fitReporter writes a synopsis to wavesum.fits whenever it has changed.
type fitReporter struct {
	session   *session
	described uint64
	status    Status
	model     *synopsis.Model
	// reviewed is the model of the last review, made at reviewedAt; queried says that ranges have come since.
	reviewed   *synopsis.Model
	reviewedAt time.Time
	queried    bool
}

func (r *fitReporter) report(ctx context.Context, s *Synopsis) {
	if described := r.session.described.Load(); described != r.described {
		r.described, r.status, r.model = described, Status{}, nil // creating a synopsis anew removes its fit
	}
	status := statusOf(s.Obstacle())
	var model, review []byte
	var latest *synopsis.Model
	if status.State == "ready" {
		latest = s.Model()
		if latest != r.model {
			model, _ = json.Marshal(storeModel(latest)) // every Number has a form
		}
		since := time.Since(r.reviewedAt)
		if r.queried && since > reviewQueriesEvery || latest != r.reviewed && since > reviewRowsEvery {
			s.review.Store(r.session.review(ctx, s))
			r.reviewed, r.reviewedAt, r.queried = latest, time.Now(), false
			review, _ = json.Marshal(s.Review())
		} else if r.model == nil {
			review, _ = json.Marshal(s.Review())
		}
	}
	if status == r.status && model == nil && review == nil {
		return
	}
	_, err := r.session.pool.Exec(ctx, "SELECT wavesum.report_fit($1::oid, $2, $3, $4, $5, $6, $7)",
		s.OID, s.Definition.Column, s.Definition.SumOf, status.State, status.Detail, model, review)
	if err == nil {
		r.status, r.model = status, latest
	}
}
