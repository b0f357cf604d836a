package study

import (
	"testing"

	"github.com/wavesum/wavesum/synopsis"
)

func TestErrorsFallToZero(t *testing.T) {
	experiments, err := Run(t.Context(), 64, []int{2, 8, 32, 64}, 1)
	if err != nil || len(experiments) != 18 {
		t.Fatalf("%d experiments, %v", len(experiments), err)
	}
	for _, e := range experiments {
		for _, c := range e.Curves {
			// Only the unweighted fit may get worse with more coefficients.
			for i := 1; i < len(c.Errors) && c.Method != synopsis.Haar; i++ {
				if c.Errors[i] > c.Errors[i-1] {
					t.Errorf("%s on %s data rises: %v", c.Method, e.Data, c.Errors)
				}
			}
			if c.Errors[0] <= 0 || c.Errors[3] > 1e-12 {
				t.Errorf("%s on %s data: %v", c.Method, e.Data, c.Errors)
			}
		}
	}
}
