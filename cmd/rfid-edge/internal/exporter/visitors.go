package exporter

import (
	"context"
	"io"
	"net/url"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/internal/export"
)

// Visitors writes the totals asked for. A running agent gets the query as it was typed, to read in its own zone.
func (j *Job) Visitors(ctx context.Context, request export.Visitors, query url.Values) error {
	from, err := j.find(ctx)
	if err != nil {
		return err
	}
	if !from.running {
		since, until := request.Reach()
		totals, err := bridge.FolderVisitors(j.Gateway, since, until, request.Step)
		if err != nil {
			return err
		}
		return request.Write(j.Out, j.Format, totals)
	}
	response, err := j.get(ctx, "/api/visitors."+string(j.Format), query)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(j.Out, response.Body)
	return err
}
