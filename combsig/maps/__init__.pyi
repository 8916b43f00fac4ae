from .canvas import save as save
from .delay import delay_map as delay_map
from .flow import flow_map as flow_map
from .green import green_map as green_map
from .sheet import junction_sheet as junction_sheet
