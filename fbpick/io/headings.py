"""The headings that people give to the columns that several kinds of table share.

Each of our names has its other names between spaces, with the likeliest first.
"""

POINT_NAMES = {
    "longitude": "lon long lng",
    "latitude": "lat",
    "x": "easting eastings east utm_x utm_e utm_easting x_utm x_coord x_coordinate e",
    "y": "northing northings north utm_y utm_n utm_northing y_utm y_coord y_coordinate n",
    "z": "elevation elev ele altitude alt height rl level z_coord topography topo h",
}
DISTANCE = "distance dist chainage position pos offset horizontal_distance distance_along_line"
SHOT_DEPTH = "shot_depth source_depth charge_depth depth_of_charge hole_depth depth"
UPHOLE_TIME = "uphole uphole_time tuh uht"
# These hold in every table that has such a column.
HEADINGS = {
    **POINT_NAMES,
    "file": "file_name record_name shot_file file_number file_no",
    "channel": "chan ch channel_number channel_no trace trace_number trace_no",
    "time": "pick pick_time travel_time first_break first_break_time first_arrival arrival_time t",
}
